#include "smfctl/store/scripts.h"

#include "common/memory.h"
#include "smfctl/fault.h"

#define EMBED(name)                                                                                \
    __asm__(".pushsection .rodata\nlua_" #name ": .incbin \"smfctl/store/lua/" #name ".lua\"\n"    \
            ".byte 0\n.popsection");                                                               \
    extern const char lua_##name[]

EMBED(prelude);
EMBED(audit);
EMBED(blocks);
EMBED(events);
EMBED(groups);
EMBED(leases);
EMBED(network);
EMBED(provisions);
EMBED(sessions);
EMBED(set);
EMBED(upfs);

const struct script scripts[SCRIPT_COUNT] = {
    {"sessions", lua_sessions}, {"groups", lua_groups},
    {"blocks", lua_blocks},     {"set", lua_set},
    {"events", lua_events},     {"upfs", lua_upfs},
    {"audit", lua_audit},       {"network", lua_network},
    {"leases", lua_leases},     {"provisions", lua_provisions},
};

char *script_text(const struct script *script)
{
    const char *sabotage =
        fault_ignores_epochs() ? "fence = function() local s = arg(); arg(); return s end\n" : "";
    return memory_printf("%s%s%sreturn calls[ARGV[2]]()\n", lua_prelude, sabotage, script->body);
}
