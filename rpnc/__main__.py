from rpnc.cli import main

main()
