"""What only the models, workdirs and pickles of earlier releases need."""
