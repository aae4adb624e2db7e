"""Reading users' input: arguments, tables, labels, dates, amounts, ids and logs."""
