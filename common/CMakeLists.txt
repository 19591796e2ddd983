pkg_check_modules(YAML REQUIRED IMPORTED_TARGET yaml-0.1)

weft_library(weft_common *.c)
target_link_libraries(weft_common PUBLIC PkgConfig::EVENT PkgConfig::JANSSON PRIVATE PkgConfig::YAML)
target_compile_definitions(weft_common PUBLIC WEFT_VERSION="${PROJECT_VERSION}")
