from jaxorder.cli import main

main()
