# Interstate 155 West, from Dyersburg over the Mississippi to Hayti.
name: ctm
road:
  free_speed_kmh: 110
  capacity_vph_per_lane: 2000
  jam_density_vpkm_per_lane: 125
  links:
    approach: {length_km: 19.7, lanes: 2}
    bridge: {length_km: 2.2, lanes: 2}
    departure: {length_km: 15.6, lanes: 2}
  bridges:
    Caruthersville: {link: bridge, class: msc_steel, distance_km: 15, site: soil}
quake:
  time_min: 10
  magnitude: 7.5
  magnitude_sd: 0.3
  distance_sd_km: 3
  fault: strike_slip
