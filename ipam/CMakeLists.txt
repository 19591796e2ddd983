weft_library(weft_ipam *.c)
target_link_libraries(weft_ipam PUBLIC weft_common)
