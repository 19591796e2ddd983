pkg_check_modules(CRYPTO REQUIRED IMPORTED_TARGET GLOBAL libcrypto)

weft_library(weft_l2tp *.c)
target_link_libraries(weft_l2tp PUBLIC weft_common PkgConfig::CRYPTO)
