# Lamplighter's settings. docs/configuration.md lists them all, and
#   lamplighter serve --check --config /etc/lamplighter/lamplighter.yaml
# checks this file.

data: /var/lib/lamplighter

# Everything listens on loopback until you say otherwise.
#api: 127.0.0.1:8080            # the console and the API; TLS when it is not on loopback
#oslp: 0.0.0.0:12122            # where devices register
#files: 0.0.0.0:80              # where they download
#domain: certs.lights.example   # the name that they are told to download from

# The OSLP key that your devices already trust. Without it, one is made.
#platform_key: /etc/lamplighter/platform.der

#devices:
#  networks: [10.0.0.0/8]       # the only addresses that are dialled

#profiles:
#  default:
#    lifetime: 365d
#    time_zone: Europe/Amsterdam
#    windows: ["Mon-Fri 08:00-16:00"]

# Put these on another disk, and keep a copy of master.key apart from them.
#backup:
#  folder: /var/lib/lamplighter/backups
#  keep: 7
