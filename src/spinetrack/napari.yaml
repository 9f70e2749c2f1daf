name: napari-spinetrack
display_name: napari-spinetrack  # napari names a dock by this from the menu and by `name` from code, so they must agree
visibility: public
categories: [Segmentation, Measurement]
contributions:
  commands:
    - {id: napari-spinetrack.main, title: Run all, python_name: "spinetrack.plugin.main:MainWidget"}
    - {id: napari-spinetrack.open, title: Open, python_name: "spinetrack.plugin.pages.open:OpenWidget"}
    - {id: napari-spinetrack.detect, title: Detect, python_name: "spinetrack.plugin.pages.settings:DetectWidget"}
    - {id: napari-spinetrack.segment, title: Segment, python_name: "spinetrack.plugin.pages.settings:SegmentWidget"}
    - {id: napari-spinetrack.register, title: Register, python_name: "spinetrack.plugin.pages.settings:RegisterWidget"}
    - {id: napari-spinetrack.track, title: Track, python_name: "spinetrack.plugin.pages.settings:TrackWidget"}
    - {id: napari-spinetrack.proofread, title: Proofread, python_name: "spinetrack.plugin.pages.proofread:ProofreadWidget"}
    - {id: napari-spinetrack.results, title: Results, python_name: "spinetrack.plugin.pages.results:ResultsWidget"}
    - {id: napari-spinetrack.export, title: Export, python_name: "spinetrack.plugin.pages.export:ExportWidget"}
    - {id: napari-spinetrack.read, title: Open a spinetrack project, python_name: "spinetrack.plugin.files:get_reader"}
    - {id: napari-spinetrack.write, title: Save spinetrack results, python_name: "spinetrack.plugin.files:write"}
    - {id: napari-spinetrack.sample_2d, title: Simulated 2D series, python_name: "spinetrack.plugin.samples:sample_2d"}
    - {id: napari-spinetrack.sample_3d, title: Simulated 3D series, python_name: "spinetrack.plugin.samples:sample_3d"}
    - id: napari-spinetrack.sample_stimulated
      title: Simulated stimulation
      python_name: "spinetrack.plugin.samples:sample_stimulated"
  widgets:
    - {command: napari-spinetrack.main, display_name: Run all}
    - {command: napari-spinetrack.open, display_name: Open}
    - {command: napari-spinetrack.detect, display_name: Detect}
    - {command: napari-spinetrack.segment, display_name: Segment}
    - {command: napari-spinetrack.register, display_name: Register}
    - {command: napari-spinetrack.track, display_name: Track}
    - {command: napari-spinetrack.proofread, display_name: Proofread}
    - {command: napari-spinetrack.results, display_name: Results}
    - {command: napari-spinetrack.export, display_name: Export}
  readers:
    - {command: napari-spinetrack.read, filename_patterns: ["*.spinetrack"], accepts_directories: false}
  writers:
    - command: napari-spinetrack.write
      display_name: spinetrack project or results
      layer_types: [labels, "image*", "tracks*", "points*"]
      filename_extensions: [.spinetrack, .ome.tif, .imagej.tif, .csv, .html, .zip, .geff, .swc, .ctc]
  sample_data:
    - {command: napari-spinetrack.sample_2d, key: sample_2d, display_name: Simulated dendrites (2D + time)}
    - {command: napari-spinetrack.sample_3d, key: sample_3d, display_name: Simulated dendrites (3D + time)}
    - {command: napari-spinetrack.sample_stimulated, key: sample_stimulated, display_name: Simulated stimulation (2D + time)}
