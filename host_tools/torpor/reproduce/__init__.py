"""The results of Bedewy, Sun, Singh and Shroff (arXiv 1910.00205), from the code that ships."""
