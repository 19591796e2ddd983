file(GLOB sources CONFIGURE_DEPENDS forwarding/*.c)
add_executable(bench_forwarding ${sources})
target_link_libraries(bench_forwarding PRIVATE weft_upfd)
add_executable(bench_wire wire.c)
target_link_libraries(bench_wire PRIVATE weft_common)
set_target_properties(bench_forwarding bench_wire PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# A short run, for its check that every packet arrives as it should.
add_test(NAME bench_forwarding COMMAND bench_forwarding --sessions 100 --packets 20000 --runs 1)
