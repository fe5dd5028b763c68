name: backaction
