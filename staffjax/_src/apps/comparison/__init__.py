"""`staffjax compare`: paired differences between methods, as a table, JSON and HTML."""
