pkg_check_modules(DPDK REQUIRED IMPORTED_TARGET GLOBAL libdpdk)
find_package(Threads REQUIRED)

weft_library(weft_upfd port/*.c rules/*.c forward/*.c n4/*.c services/*.c
             daemon.c eal.c metrics.c settings.c)
target_link_libraries(weft_upfd PUBLIC weft_enrich weft_gtpu weft_ipam weft_l2tp weft_pfcp
                                       PkgConfig::DPDK Threads::Threads)
# The hash table's RCU calls are still marked experimental in DPDK 22.11.
target_compile_definitions(weft_upfd PUBLIC ALLOW_EXPERIMENTAL_API)

# The stages are small functions in files of their own, so a release optimises them as one.
if(NOT WEFT_SANITIZE)
  set_target_properties(weft_upfd PROPERTIES INTERPROCEDURAL_OPTIMIZATION_RELEASE ON)
  target_link_options(weft_upfd INTERFACE $<$<CONFIG:Release>:-flto=auto>)
endif()

weft_program(upfd main.c)
target_link_libraries(upfd PRIVATE weft_upfd)
