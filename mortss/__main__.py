from mortss.cli import main

main()
