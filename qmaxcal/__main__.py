from qmaxcal.cli import main

main()
