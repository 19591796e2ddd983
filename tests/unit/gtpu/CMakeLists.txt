weft_unit(gtpu weft_gtpu)
