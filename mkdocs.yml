site_name: transient-queues
site_description: Time-dependent queue probabilities by Laplace inversion, with error control.
use_directory_urls: false  # so that site/index.html works without a server
theme:
  name: readthedocs

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Guides:
      - Accuracy: guides/accuracy.md
      - Laws: laws.md
      - Reading your files: guides/files.md
      - Plots and tables: guides/plots.md
      - Convergence: guides/convergence.md
      - First passage: guides/first-passage.md
      - Waiting times: guides/waiting.md
      - Schedules: guides/schedule.md
      - Totals and staffing: guides/staffing.md
      - Inventory: guides/inventory.md
      - Sweeps: guides/sweeps.md
      - Your own model: guides/own-model.md
      - Cookbook: guides/cookbook.md
      - Your own formula: guides/own-formula.md
      - Command line: command-line.md
  - Systems:
      - Interrupted arrivals: systems/interrupted-arrivals.md
      - Threshold and start-up: systems/startup.md
      - Working vacations: systems/working-vacations.md
      - Pairs: systems/pairs.md
      - Merged streams: systems/merged-loss.md
      - M/M/c: systems/mmc.md
      - M/G/c: systems/mgc.md
  - Inversion:
      - Inverting transforms: inversion.md
      - Choosing a method: methods.md
  - Look-up:
      - Reference: reference.md
      - Limits: limits.md
      - Performance: performance.md
      - Architecture: architecture.md
