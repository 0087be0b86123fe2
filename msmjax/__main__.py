from msmjax.cli import main

main()
