weft_library(weft_pfcp pfcp/*.c)
target_link_libraries(weft_pfcp PUBLIC weft_common PkgConfig::EVENT)

weft_library(weft_gtpu gtpu/*.c)
target_link_libraries(weft_gtpu PUBLIC weft_common)
