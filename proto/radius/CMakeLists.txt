pkg_check_modules(CRYPTO REQUIRED IMPORTED_TARGET libcrypto)

weft_library(weft_radius *.c)
target_link_libraries(weft_radius PUBLIC weft_common PRIVATE PkgConfig::CRYPTO)
