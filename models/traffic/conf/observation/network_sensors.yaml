# There is none on the ramps, so no reading tells of the bridge to the town.
name: road_sensors
density_at: [west:0, west:3, north_1:2, north_1:5, north_1:7.5, north_2:0.5, north_2:3, north_3:3, north_4:0.5, north_4:4,
             south_1:2, south_1:5, south_2:0.5, south_3:1, south_3:4, south_4:0.5, south_5:2, east_1:3, east_2:1]
speed_at: [north_1:6.5, south_3:4.6]
flow_at: [north_2:1.5, south_2:1.5, south_4:1.5]
