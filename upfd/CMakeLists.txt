pkg_check_modules(DPDK REQUIRED IMPORTED_TARGET GLOBAL libdpdk)
find_package(Threads REQUIRED)

weft_library(weft_upfd port/*.c rules/*.c forward/*.c n4/*.c services/*.c
             daemon.c eal.c metrics.c settings.c)
target_link_libraries(weft_upfd PUBLIC weft_enrich weft_gtpu weft_ipam weft_l2tp weft_pfcp
                                       PkgConfig::DPDK Threads::Threads)

weft_program(upfd main.c)
target_link_libraries(upfd PRIVATE weft_upfd)

# Packing fields into vectors costs the stages more instructions than the stores that it saves.
file(GLOB stages CONFIGURE_DEPENDS forward/*.c)
set_source_files_properties(${stages} PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)
