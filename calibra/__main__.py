from calibra.cli import main

main()
