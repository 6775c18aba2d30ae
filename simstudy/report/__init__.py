"""Tables, figures and HTML, made from results without simulating."""
