.DEFAULT_GOAL := help
LINTS := lint-rules lint-helper lint-format lint-imports lint-types lint-generated
.PHONY: help run test build lint $(LINTS) docs install pack score findings matrix safety faults stability bench peers profiles clean

TUNECHECK := node bin/tunecheck.js
SCRIPT := node scripts/run-ts.js
# The recipes take paths such as PREFIX from the environment, so that no character in them means anything to the shell.

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-10s %s\n", $$1, $$2 }' Makefile

run: ## Set up what is missing, boot a guest and run the mm suite; ARGS='all --kernel debian:6.12' runs others
	@scripts/setup.sh run
	@$(TUNECHECK) run $(ARGS)

test: ## Set up what is missing, then lint, check types and docs, and run the tests
	@scripts/setup.sh test
	@$(MAKE) --no-print-directory build lint
	npx tap

build: ## Build the bundle and the helper; installs npm packages only
	@scripts/setup.sh build
	@$(SCRIPT) scripts/build.ts

lint: ## Check format, lint rules, imports, types, generated files and the C under distributions' flags
	@$(MAKE) --no-print-directory --jobs 2 --output-sync $(LINTS)

lint-rules:
	npx eslint .
lint-helper:
	$(SCRIPT) scripts/lint-helper.ts
lint-format:
	npx prettier --check --log-level warn .
lint-imports:
	npx depcruise lib testcases
lint-types:
	npx tsc
lint-generated:
	$(SCRIPT) scripts/types.ts --check
	$(SCRIPT) scripts/docs.ts --check

docs: ## Generate docs/reference and the package's types
	$(SCRIPT) scripts/types.ts
	$(SCRIPT) scripts/docs.ts

install: build ## Lay out PREFIX=DIR as an LTP root, for kirk and existing scripts
	@$(SCRIPT) scripts/install.ts "$$PREFIX"

pack: build ## Make a tarball for npm, with a helper for each architecture that has a compiler here
	npm pack

score: build ## Run each defect of the lists DEFECTS=FILE[:FILE...] against its suite on KERNEL=IMAGE
	@$(SCRIPT) bench/score.ts --kernel "$$KERNEL" --defects "$$DEFECTS" $(ARGS)

findings: build ## Run each finding's reproducer on the kernels that it names
	@$(SCRIPT) bench/findings.ts $(ARGS)

matrix: build ## Run all suites on Debian's kernels of each architecture and age, and boot each form of --kernel
	@scripts/setup.sh matrix
	@$(SCRIPT) bench/matrix.ts $(ARGS)

stability: build ## Look for false alarms, in repeated runs and over machine layouts drawn from a seed
	@$(SCRIPT) bench/stability.ts $(ARGS)

safety: build ## Check that a run on TARGET=ssh://HOST refuses a bystander nothing, and leaves nothing changed
	@$(SCRIPT) bench/safety.ts "$$TARGET" $(ARGS)

faults: build ## Kill controllers, helpers and connections at random, and check that nothing is left changed
	@$(SCRIPT) bench/faults.ts $(ARGS)

bench: build ## Compare speed with LTP=INSTALL, KIRK=EXECUTABLE and an earlier RELEASE=CHECKOUT
	@$(SCRIPT) bench/speed.ts --ltp "$$LTP" --kirk "$$KIRK" --release "$$RELEASE" $(ARGS)

peers: build ## Check that verdicts agree with LTP=INSTALL and KIRK=EXECUTABLE
	@$(SCRIPT) bench/peers.ts --ltp "$$LTP" --kirk "$$KIRK" $(ARGS)

profiles: build ## Check that random sysctl.d trees leave the values that SYSTEMD_SYSCTL=PROGRAM does
	@$(SCRIPT) bench/profiles.ts --systemd-sysctl "$$SYSTEMD_SYSCTL" $(ARGS)

clean: ## Remove what was built
	rm -rf dist prebuilt .tap *.tgz
