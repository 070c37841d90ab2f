name: faster-meanshift
display_name: fms
categories: [Segmentation]
contributions:
  commands:
    - id: faster-meanshift.segment
      title: Find the cells of an image
      python_name: fms._napari.segment:SegmentWidget
    - id: faster-meanshift.track
      title: Follow cells through time and division
      python_name: fms._napari.track:TrackWidget
    - id: faster-meanshift.dividing_nuclei
      title: Open a simulated time-lapse of dividing nuclei
      python_name: fms._napari.sample:dividing_nuclei
  widgets:
    - command: faster-meanshift.segment
      display_name: Segment
    - command: faster-meanshift.track
      display_name: Track
  sample_data:
    - command: faster-meanshift.dividing_nuclei
      key: dividing-nuclei
      display_name: Dividing nuclei (simulated)
