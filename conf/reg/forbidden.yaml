name: forbidden
