"""How each kind of variable is drawn. A file has its declaration and its law; importing it registers both."""
