"""`staffjax review`: a local web server, and the page in which people mend a run."""
