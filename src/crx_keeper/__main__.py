from crx_keeper.cli import main

main()
