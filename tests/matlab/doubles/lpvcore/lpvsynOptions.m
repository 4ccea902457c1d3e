function options = lpvsynOptions(varargin)
    % LPVSYNOPTIONS  Double of LPVcore's options.
    options = struct(varargin{:});
end
