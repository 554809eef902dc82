"""What single imputation does to the scores of a figure, and when it biases one."""
