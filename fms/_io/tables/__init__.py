"""Tables in and out: delimited text, Excel and Parquet."""
