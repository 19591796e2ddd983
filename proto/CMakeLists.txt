weft_library(weft_pfcp pfcp/*.c)
target_link_libraries(weft_pfcp PUBLIC weft_common PkgConfig::EVENT)
