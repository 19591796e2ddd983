weft_unit(l2tp weft_l2tp)
