# systemd and udev look in lib/, whatever the libdir is.
units = {
  'bmsd.service': {'description': 'Battery protection', 'config': '', 'paths': '', 'socket': '', 'state': 'bmsd'},
  'bmsd@.service': {
    'description': 'Battery protection for pack %i',
    'config': ' --config /etc/bmsd/%i.conf',
    'paths': ' --set socket.path=%t/bmsd/%i.sock --set store.directory=%S/bmsd/%i',
    'socket': ' --socket %t/bmsd/%i.sock',
    'state': 'bmsd/%i',
  },
}
bindir = get_option('prefix') / get_option('bindir')
foreach name, values : units
  configure_file(
    input: 'bmsd.service.in',
    output: name,
    configuration: values + {'bmsd': bindir / 'bmsd', 'bmsctl': bindir / 'bmsctl'},
    install_dir: 'lib/systemd/system',
  )
endforeach

install_data('bmsd-poweroff.path', 'bmsd-poweroff.service', install_dir: 'lib/systemd/system')
install_data('bmsd.sysusers', rename: 'bmsd.conf', install_dir: 'lib/sysusers.d')
install_data('60-bmsd.rules', install_dir: 'lib/udev/rules.d')
