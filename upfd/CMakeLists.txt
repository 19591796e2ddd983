pkg_check_modules(DPDK REQUIRED IMPORTED_TARGET GLOBAL libdpdk)
find_package(Threads REQUIRED)

weft_library(weft_upfd port/*.c rules/*.c forward/*.c n4/*.c services/*.c
             daemon.c eal.c metrics.c settings.c)
target_link_libraries(weft_upfd PUBLIC weft_enrich weft_gtpu weft_ipam weft_l2tp weft_pfcp
                                       PkgConfig::DPDK Threads::Threads)

weft_program(upfd main.c)
target_link_libraries(upfd PRIVATE weft_upfd)
