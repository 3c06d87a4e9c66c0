from torpor.cli import main

raise SystemExit(main())
