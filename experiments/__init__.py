"""The machinery that trains, tabulates and checks the studies in paper/ and beyond/."""
