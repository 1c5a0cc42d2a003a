from mortss.cli import program

program()
