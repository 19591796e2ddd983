weft_unit(rules weft_upfd)
