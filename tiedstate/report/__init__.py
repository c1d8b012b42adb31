"""Tables, plots and the HTML page that set runs side by side."""
