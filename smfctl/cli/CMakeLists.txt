pkg_check_modules(YAML REQUIRED IMPORTED_TARGET yaml-0.1)
find_library(CSV_LIBRARY csv REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.c)
weft_program(smfctl ${sources})
target_link_libraries(smfctl PRIVATE weft_smf weft_api PkgConfig::YAML ${CSV_LIBRARY})

# glibc's malloc would take a quarter of the CPU time of a create. ASan brings its own.
if(NOT WEFT_SANITIZE)
  pkg_check_modules(JEMALLOC REQUIRED IMPORTED_TARGET jemalloc)
  target_link_libraries(smfctl PRIVATE PkgConfig::JEMALLOC)
endif()
