weft_library(weft_enrich *.c)
target_link_libraries(weft_enrich PUBLIC weft_common)
