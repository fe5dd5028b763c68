name: expsplit
