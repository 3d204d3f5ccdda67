# An invented network: a freeway splits into a north and a south route, which cross a river and
# join again. It has an off-ramp, an on-ramp, a lane drop and six bridges.
name: ctm
initial_density: null
uncertainty:
  initial_vpkm: 8
  initial_boundary_vpkm: 5
road:
  nodes:
    west: {lat: 36.100, lon: -89.800, demand_vph: [[0, 4400], [20, 5000], [50, 4200]]}
    fork: {lat: 36.100, lon: -89.745, fractions: {north_1: 0.5, south_1: 0.5}}
    n1: {lat: 36.150, lon: -89.680}
    n2: {lat: 36.150, lon: -89.667}
    off_slip: {lat: 36.150, lon: -89.622, fractions: {north_3: 0.85, off_ramp: 0.15}}
    n3: {lat: 36.138, lon: -89.580}
    n4: {lat: 36.134, lon: -89.570}
    s1: {lat: 36.062, lon: -89.700}
    s2: {lat: 36.055, lon: -89.692}
    on_slip: {lat: 36.050, lon: -89.648, priorities: {south_2: 0.75, on_ramp: 0.25}}
    s3: {lat: 36.058, lon: -89.593}
    s4: {lat: 36.063, lon: -89.583}
    drop: {lat: 36.080, lon: -89.555}
    join: {lat: 36.100, lon: -89.525}
    e1: {lat: 36.100, lon: -89.480}
    e2: {lat: 36.100, lon: -89.469}
    east: {lat: 36.100, lon: -89.435, exit: true}
    village: {lat: 36.030, lon: -89.655, demand_vph: 700}
    t1: {lat: 36.185, lon: -89.605}
    t2: {lat: 36.193, lon: -89.600}
    town: {lat: 36.205, lon: -89.592, exit: true}
  links:
    west: {from: west, to: fork, length_km: 5, lanes: 3}
    north_1: {from: fork, to: n1, length_km: 8, lanes: 2}
    north_river: {from: n1, to: n2, length_km: 1.2, lanes: 2}
    north_2: {from: n2, to: off_slip, length_km: 4, lanes: 2}
    north_3: {from: off_slip, to: n3, length_km: 4, lanes: 2}
    north_rail: {from: n3, to: n4, length_km: 1, lanes: 2}
    north_4: {from: n4, to: join, length_km: 5.5, lanes: 2}
    south_1: {from: fork, to: s1, length_km: 6, lanes: 2}
    south_river: {from: s1, to: s2, length_km: 1.1, lanes: 2}
    south_2: {from: s2, to: on_slip, length_km: 4, lanes: 2}
    south_3: {from: on_slip, to: s3, length_km: 5, lanes: 3}
    south_creek: {from: s3, to: s4, length_km: 1.1, lanes: 2}
    south_4: {from: s4, to: drop, length_km: 3.1, lanes: 3}
    south_5: {from: drop, to: join, length_km: 3.5, lanes: 2}
    east_1: {from: join, to: e1, length_km: 4, lanes: 3}
    east_viaduct: {from: e1, to: e2, length_km: 1, lanes: 3}
    east_2: {from: e2, to: east, length_km: 3.1, lanes: 3}
    on_ramp: {from: village, to: on_slip, length_km: 2.3, lanes: 1, free_speed_kmh: 70}
    off_ramp: {from: off_slip, to: t1, length_km: 4.2, lanes: 1, free_speed_kmh: 70}
    town_bridge: {from: t1, to: t2, length_km: 1, lanes: 1, free_speed_kmh: 70}
    town_road: {from: t2, to: town, length_km: 1.5, lanes: 1, free_speed_kmh: 70}
  bridges:
    North river: {link: north_river, class: msc_steel}
    North rail: {link: north_rail, class: msss_concrete}
    South river: {link: south_river, class: msc_concrete}
    South creek: {link: south_creek, class: msss_steel}
    East viaduct: {link: east_viaduct, class: msss_concrete}
    Town: {link: town_bridge, class: msss_steel}
  routes:
    north: [west, north_1, north_river, north_2, north_3, north_rail, north_4, east_1, east_viaduct, east_2]
    south: [west, south_1, south_river, south_2, south_3, south_creek, south_4, south_5, east_1, east_viaduct, east_2]
quake: {time_min: 10, magnitude: 7.0, lat: 36.23, lon: -89.76}
aftershocks:
  - {time_min: 28, magnitude: 6.3, lat: 35.99, lon: -89.55}
