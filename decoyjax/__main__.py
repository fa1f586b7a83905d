from decoyjax.cli.app import main

main()
