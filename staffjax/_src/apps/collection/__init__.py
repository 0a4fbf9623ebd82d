"""`staffjax collect`: a run's pages in the forms that libraries pass on."""
