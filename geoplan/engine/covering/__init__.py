"""Set covering and maximal covering: reaching demand within a travel limit."""
