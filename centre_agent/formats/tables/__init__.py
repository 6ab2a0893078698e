"""Tables as people and spreadsheets save them: the one reader for every CSV the centre takes.

`header` finds the headings and so the table's kind, by the vocabularies of `meanings`. A `Table`
then has the columns, each with its meaning. `times`, `coordinates` and the others settle what only
the cells can show, and refuse the table if a column that is left could change what is read.
"""
