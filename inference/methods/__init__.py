"""What each paper derives from its model, as functions of your own data and fits."""
