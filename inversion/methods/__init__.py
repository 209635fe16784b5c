"""The nodes and weights of Euler's, Talbot's, de Hoog's and Stehfest's methods."""
