name: wiener
weight: ${paper.wiener}
