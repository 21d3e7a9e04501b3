# Only as examples: bmsd must not drive a FET until the owner has written a config.
install_data(
  'pi-afe.conf',
  'pi-bq76940.conf',
  'pi-fetoff.conf',
  'pi-gpio.conf',
  'pi-series.conf',
  'reference.conf',
  'simulator.conf',
  install_dir: get_option('datadir') / 'doc' / 'bmsd' / 'examples',
)
install_subdir('scenarios', install_dir: get_option('datadir') / 'doc' / 'bmsd' / 'examples')
