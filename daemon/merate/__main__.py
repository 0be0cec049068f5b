from merate.cli import main

main()
