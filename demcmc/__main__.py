from demcmc.cli.main import main

main()
